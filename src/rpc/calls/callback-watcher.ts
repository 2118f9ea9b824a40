/** Observes the local code that runs at the peer's request. */
export interface CallbackWatcher {
  /** Runs a callback or one step of a stream. For a callback, `id` is the id of its call. */
  run<T>(task: () => T, id?: number): T;
  /** The peer is awaiting the call with this id. */
  awaited(id: number): void;
}
