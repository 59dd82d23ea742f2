from geonmss.text_table import aligned as aligned
