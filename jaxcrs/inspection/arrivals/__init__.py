"""One model of the first arrivals, and what follows from it: the mute, the weathering statics and the head waves."""
