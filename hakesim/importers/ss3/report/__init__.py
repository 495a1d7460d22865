"""SS3's Report.sso, as the labelled arrays of an operating model."""
