/** Counts the waits for the peer, and tells the connection's owner when the process may have to stay alive. */
export class Activity {
  waiting = 0;

  /** `changed` also runs when a reference or a stream is added or removed. */
  constructor(readonly changed: () => void) {}

  /** Counts a wait, or with -1 the end of one. */
  hold(change: 1 | -1): void {
    this.waiting += change;
    if (this.waiting === (change === 1 ? 1 : 0)) this.changed();
  }
}
