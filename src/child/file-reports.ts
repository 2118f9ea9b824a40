import { fileURLToPath } from 'node:url';
import { loadedFiles } from '../source/loaded-modules.js';
import { after } from '../time.js';

/** A module can be loaded at any time, and nothing tells of that. */
const LOOK_MS = 500;
const PLACE = /(?:file:\/\/)?\/[^\s():'"]+(?=:\d)/g;

/** Tells a parent that runs under a watcher which files this child depends on. */
export class FileReports {
  readonly #known = new Set<string>();

  constructor(private readonly report: (files: string[]) => void) {
    this.#lookLater();
  }

  /** A file that failed to load is in no list but the stack of its `error`. */
  look(error?: unknown): void {
    const places = error instanceof Error ? (error.stack?.match(PLACE) ?? []) : [];
    const files = [...loadedFiles(), ...places.map((place) => (place.startsWith('/') ? place : fileURLToPath(place)))];
    const fresh = files.filter((file) => !this.#known.has(file) && this.#known.add(file));
    if (fresh.length > 0) this.report(fresh);
  }

  #lookLater(): void {
    const again = () => {
      this.look();
      this.#lookLater();
    };
    after(LOOK_MS, again, { keepAlive: false });
  }
}
