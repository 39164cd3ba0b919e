"""Writing a survey with gain, statics, filters and mutes applied."""
