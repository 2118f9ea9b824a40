/** The variable that says how many forkline parents a process has above it. */
export const DEPTH = 'FORKLINE_DEPTH';

export function depth(): number {
  return Number(process.env[DEPTH]) || 0;
}
