"""The search over continuous parameters, which sensing and tracking share."""
