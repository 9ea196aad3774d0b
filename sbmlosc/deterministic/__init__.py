"""The ODE: integration, conservation laws, fixed points and limit cycles."""
