"""The paper's studies, the timing workloads and the self-test."""
