"""An electrolyzer site that serves given contracts."""
