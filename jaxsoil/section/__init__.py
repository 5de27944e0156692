"""`jaxsoil section`: the sites of a line, inverted together under a lateral constraint."""
