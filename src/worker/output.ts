import { PassThrough, type Readable } from 'node:stream';

/** Output that nobody reads is kept up to this size, so that a child can print and end without waiting for a reader. */
const KEPT_BYTES = 64 * 1024 * 1024;

/** The piped output of a worker or a pool, which outlasts any one child. */
export class Output {
  readonly stdout: PassThrough = keeper();
  readonly stderr: PassThrough = keeper();

  add([stdout, stderr]: [Readable, Readable]): void {
    stdout.pipe(this.stdout, { end: false });
    stderr.pipe(this.stderr, { end: false });
    this.#sources.add(stdout).add(stderr);
    for (const source of [stdout, stderr]) source.once('close', () => this.#forget(source));
  }

  end(): void {
    for (const source of this.#sources) source.unpipe().resume();
    this.stdout.end();
    this.stderr.end();
  }

  readonly #sources = new Set<Readable>();

  #forget(source: Readable): void {
    source.unpipe();
    this.#sources.delete(source);
  }
}

function keeper(): PassThrough {
  return new PassThrough({ writableHighWaterMark: KEPT_BYTES }).setMaxListeners(0);
}
