"""Statics of the weathered layer, from the delays of refracted first breaks."""
