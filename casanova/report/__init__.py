"""Tables as text, HTML, LaTeX, Word and Excel, and plots. Nothing is estimated here."""
