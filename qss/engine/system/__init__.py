"""The Newton system as every device sees it, and what a device must tell about itself (`device`)."""
