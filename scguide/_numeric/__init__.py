"""What every layer computes with: checked arguments and devices, distances, and nearest neighbours."""
