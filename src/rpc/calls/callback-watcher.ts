/** Follows the code of this side that the peer sets off. */
export interface CallbackWatcher {
  /** Runs a callback, which has its call's `id`, or a stream's step. */
  run<T>(task: () => T, id?: number): T;
  /** The peer waits for that call. */
  awaited(id: number): void;
}
