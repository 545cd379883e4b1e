"""The drawer `rejection`: stage two for any spectrum."""
