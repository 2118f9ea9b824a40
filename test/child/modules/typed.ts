enum Factor {
  Double = 2,
}

export const double = (value: number): number => value * Factor.Double;
