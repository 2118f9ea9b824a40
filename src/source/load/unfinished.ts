/** The comparisons that have found a lazy place still empty. */
export const unfinished: { finish(): void }[] = [];

/** A served object may fill a lazy place in any call, so those are looked at again when the child stops. */
export function finishComparisons(): void {
  for (const comparison of unfinished.splice(0)) comparison.finish();
}
