import { PassThrough, type Readable } from 'node:stream';

/** Output that nobody reads is kept up to this size, so that a child can print and end without waiting for a reader. */
const KEPT_BYTES = 64 * 1024 * 1024;

/** The piped output of a worker or a pool, which outlasts any one child. */
export class Output {
  readonly stdout: PassThrough = keeper();
  readonly stderr: PassThrough = keeper();
  readonly #sources = new Set<Readable>();

  add([stdout, stderr]: [Readable, Readable]): void {
    this.#pipe(stdout, this.stdout);
    this.#pipe(stderr, this.stderr);
  }

  end(): void {
    for (const source of this.#sources) source.unpipe().resume();
    this.stdout.end();
    this.stderr.end();
  }

  #pipe(source: Readable, target: PassThrough): void {
    // When the reader has given up, the child must still be able to print.
    const discard = () => source.unpipe().resume();
    if (target.destroyed) return void discard();
    source.pipe(target, { end: false }).once('close', discard);
    this.#sources.add(source);
    source.once('close', () => {
      source.unpipe();
      target.off('close', discard);
      this.#sources.delete(source);
    });
  }
}

function keeper(): PassThrough {
  return new PassThrough({ writableHighWaterMark: KEPT_BYTES }).setMaxListeners(0);
}
