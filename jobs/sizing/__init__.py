"""How large a site's connection has to be, found by replaying past days behind several sizes."""
