"""Shot gathers, fitted as a whole wavefield."""
