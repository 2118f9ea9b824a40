import { fileURLToPath } from 'node:url';
import { after } from '../base/time.js';
import { loadedFiles } from '../source/inspect/modules.js';

/** How often to poll for new files. A module can be loaded at any time, and Node has no event for that. */
const LOOK_MS = 500;
const PLACE = /(?:(?:file:\/\/)?(?:\/[a-z]:)?\/|\b[a-z]:\\)[^\s():'"]+(?=:\d)/gi;

type Resolve = (specifier: string, context: object) => { url: string };

/** Node has this from 22.15 on. */
interface WithHooks {
  registerHooks?(hooks: { resolve(specifier: string, context: object, next: Resolve): object }): { deregister(): void };
}

/** Tells a parent that runs under a watcher which files this child depends on. */
export class FileReports {
  readonly #known = new Set<string>();
  readonly #resolved: string[] = [];
  readonly #hooks: { deregister(): void } | undefined;

  constructor(private readonly report: (files: string[]) => void) {
    // On Node 24, an ES module with a syntax error appears in neither the module cache nor the error's stack.
    this.#hooks = (process.getBuiltinModule('node:module') as WithHooks).registerHooks?.({
      resolve: (specifier, context, next) => {
        const resolved = next(specifier, context);
        if (resolved.url.startsWith('file:')) this.#resolved.push(resolved.url);
        return resolved;
      },
    });
    this.#lookLater();
  }

  /** Call this once the source has loaded, or has failed to load with `error`. */
  started(error?: unknown): void {
    this.#hooks?.deregister();
    this.#look(error);
  }

  /** A file that failed to load may be named in the stack of its `error`. */
  #look(error?: unknown): void {
    const places = [...this.#resolved.splice(0), ...((error instanceof Error && error.stack?.match(PLACE)) || [])];
    const files = [
      ...loadedFiles(),
      ...places.map((place) => (place.startsWith('file:') ? fileURLToPath(place) : place)),
    ];
    const fresh = files.filter((file) => !this.#known.has(file) && this.#known.add(file));
    if (fresh.length > 0) this.report(fresh);
  }

  #lookLater(): void {
    const again = () => {
      this.#look();
      this.#lookLater();
    };
    after(LOOK_MS, again, { keepAlive: false });
  }
}
