"""From the arguments that the public calls share to a discretised frame."""
