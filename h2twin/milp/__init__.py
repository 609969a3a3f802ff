"""Mixed-integer linear programs, stated on whole vectors and solved by HiGHS."""
