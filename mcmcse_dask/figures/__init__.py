"""What the plots and the report show, and how it is drawn. matplotlib is imported only to draw."""
