"""The one border with AnnData: key names, reading times and embeddings, storing a model."""
