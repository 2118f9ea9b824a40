import { Duplex, type Readable } from 'node:stream';
import { Queue } from '../base/queue.js';
import { LineMerger } from './line-merger.js';

/** Output that nobody reads is kept up to this size, so that a child can print and end without waiting for a reader. */
const KEPT_BYTES = 64 * 1024 * 1024;
const SLAB_BYTES = 64 * 1024;

/** The piped output of a worker or a pool, which outlasts any one child. */
export class Output {
  readonly stdout: Duplex = new Keeper();
  readonly stderr: Duplex = new Keeper();
  /** For each child's pipe, the function that disconnects it. */
  readonly #sources = new Set<() => void>();
  #mergers: [LineMerger, LineMerger] | undefined;

  /** For a pool. `isShared` says whether it may have several workers. */
  mergeLines(isShared: () => boolean): void {
    this.#mergers = [new LineMerger(this.stdout, isShared), new LineMerger(this.stderr, isShared)];
  }

  add([stdout, stderr]: [Readable, Readable]): void {
    this.#pipe(stdout, this.stdout, this.#mergers?.[0]);
    this.#pipe(stderr, this.stderr, this.#mergers?.[1]);
  }

  end(): void {
    for (const disconnect of this.#sources) disconnect();
    this.stdout.end();
    this.stderr.end();
  }

  #pipe(source: Readable, target: Duplex, merger: LineMerger | undefined): void {
    // If the user destroys the stream, the output is discarded, so that the child does not block on a full pipe.
    if (target.destroyed) return void source.resume();
    const [inlet, close] = merger?.open() ?? [target];
    const disconnect = () => {
      if (!this.#sources.delete(disconnect)) return;
      source.unpipe().resume();
      target.off('close', disconnect);
      close?.();
    };
    this.#sources.add(disconnect);
    source.pipe(inlet, { end: false });
    source.once('close', disconnect);
    target.once('close', disconnect);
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
