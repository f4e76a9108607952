"""What the papers' trackers share: particles, warps, patches and search windows."""
