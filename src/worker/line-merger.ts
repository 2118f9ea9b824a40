import { Writable } from 'node:stream';

/** A line that grows past this is passed on unfinished, so that output with no line ends takes bounded memory. */
const MAX_HELD_BYTES = 16 * 1024 * 1024;
const NEWLINE = 0x0a;

interface Feed {
  held: Buffer[];
  heldBytes: number;
  hasEnded: boolean;
}

/** Joins the output of several children at line ends. */
export class LineMerger {
  readonly #feeds = new Set<Feed>();
  /** The feed whose unfinished line is the last thing in the target. Others wait until it finishes that line, or ends. */
  #midLine: Feed | undefined;

  /** While `isShared` is false and one child writes alone, even its unfinished lines are passed on at once. */
  constructor(
    private readonly target: Writable,
    private readonly isShared: () => boolean,
  ) {}

  /** A stream for one child's output, and a function to call when that child has written everything. */
  open(): [inlet: Writable, close: () => void] {
    const feed: Feed = { held: [], heldBytes: 0, hasEnded: false };
    const { target } = this;
    this.#feeds.add(feed);
    const write = (chunk: Buffer, _encoding: string, done: () => void) => {
      feed.held.push(chunk);
      feed.heldBytes += chunk.length;
      this.#advance(feed);
      if (target.writableNeedDrain) target.once('drain', done);
      else done();
    };
    const close = () => {
      feed.hasEnded = true;
      this.#advance(feed);
    };
    return [new Writable({ write, highWaterMark: 1 }), close];
  }

  #advance(feed: Feed): void {
    const wasMidLine = this.#midLine === feed;
    this.#pass(feed, wasMidLine ? 0 : feed.held.length - 1);
    if (wasMidLine) for (const other of this.#feeds) if (other !== feed) this.#pass(other, 0);
  }

  /** Only the chunks from `first` on can hold a line end. */
  #pass(feed: Feed, first: number): void {
    const isFull = feed.heldBytes > MAX_HELD_BYTES;
    const other = this.#midLine === feed ? undefined : this.#midLine;
    if (other && !other.hasEnded && !isFull) return;
    const takesAll = feed.hasEnded || isFull || (this.#feeds.size === 1 && !this.isShared());
    if (feed.hasEnded) this.#feeds.delete(feed);
    if (feed.heldBytes === 0 || !(takesAll || feed.held.slice(first).some((chunk) => chunk.includes(NEWLINE)))) return;
    const bytes = feed.held.length === 1 ? (feed.held[0] as Buffer) : Buffer.concat(feed.held);
    const end = takesAll ? bytes.length : bytes.lastIndexOf(NEWLINE) + 1;
    feed.heldBytes = bytes.length - end;
    feed.held = feed.heldBytes > 0 ? [bytes.subarray(end)] : [];
    this.#midLine = bytes[end - 1] === NEWLINE ? undefined : feed;
    if (this.target.destroyed) return;
    if (other) this.target.write('\n');
    this.target.write(bytes.subarray(0, end));
  }
}
