import { Duplex, type Readable } from 'node:stream';
import { Queue } from '../base/queue.js';

/** Output that nobody reads is kept up to this size, so that a child can print and end without waiting for a reader. */
const KEPT_BYTES = 64 * 1024 * 1024;
const SLAB_BYTES = 64 * 1024;

/** The piped output of a worker or a pool, which outlasts any one child. */
export class Output {
  readonly stdout: Duplex = new Keeper();
  readonly stderr: Duplex = new Keeper();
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

  #pipe(source: Readable, target: Duplex): void {
    // If the user destroys the stream, the output is discarded, so that the child does not block on a full pipe.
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

/** Buffers unread output in large slabs, since even a chunk of a few bytes takes hundreds of bytes of memory. */
class Keeper extends Duplex {
  readonly #full = new Queue<Buffer>();
  #slab: Buffer | undefined;
  #used = 0;
  #wanted = false;
  #ended = false;
  /** Lets the child's pipe be read again. */
  #goOn: (() => void) | undefined;

  constructor() {
    super();
    this.setMaxListeners(0);
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    for (let at = 0; at < chunk.length; ) {
      this.#slab ??= Buffer.allocUnsafeSlow(SLAB_BYTES);
      const copied = chunk.copy(this.#slab, this.#used, at);
      at += copied;
      this.#used += copied;
      if (this.#used < SLAB_BYTES) break;
      this.#full.push(this.#slab);
      this.#slab = undefined;
      this.#used = 0;
    }
    this.#goOn = done;
    this.#give();
  }

  override _final(done: () => void): void {
    this.#ended = true;
    this.#give();
    done();
  }

  override _read(): void {
    this.#wanted = true;
    this.#give();
  }

  #give(): void {
    const chunk = this.#wanted ? this.#take() : undefined;
    if (chunk !== undefined) {
      this.#wanted = false;
      this.push(chunk);
    }
    if (this.#full.size * SLAB_BYTES >= KEPT_BYTES) return;
    const goOn = this.#goOn;
    this.#goOn = undefined;
    goOn?.();
  }

  #take(): Buffer | null | undefined {
    if (this.#full.size > 0) return this.#full.shift();
    if (!this.#slab || this.#used === 0) return this.#ended ? null : undefined;
    const rest = Buffer.from(this.#slab.subarray(0, this.#used));
    this.#used = 0;
    return rest;
  }
}
