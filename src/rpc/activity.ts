/** Counts what waits for the peer, and tells the connection's owner when it may have to keep the process running. */
export class Activity {
  waiting = 0;

  /** `changed` also runs when a reference or a stream has come or gone. */
  constructor(readonly changed: () => void) {}

  /** Counts a wait, or with -1 the end of one. */
  hold(change: 1 | -1): void {
    this.waiting += change;
    if (this.waiting === (change === 1 ? 1 : 0)) this.changed();
  }
}
