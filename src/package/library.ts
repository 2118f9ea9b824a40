// The built library is one file of parts, and a part is compiled when it is first used. Parsing takes longer than all
// else that a short program asks of forkline, so a program parses only the features that it uses.
import type { Script } from 'node:vm';
import { BOOT_FILE, PARTS_FILE } from './file-names.js';

/** The build supplies this. */
declare const CONTENTS: {
  /** The start of the file of parts, and of the boot file. It differs for each build. */
  stamp: string;
  /** Where each part's text starts and ends in the file, and the number of lines above it. */
  places: Record<string, [start: number, end: number, lines: number]>;
  /** The parts that a child can need come first in the file, and end here. */
  childEnd: number;
  end: number;
};
/** The globals that the parts use. The build takes them as this file loads, before served code can replace them. */
declare const GLOBALS: object;

/** The exports of a part's source files, by their paths. */
type Modules = Record<string, object>;
type Part = (use: (id: string) => unknown, globals: object) => Modules;

/** Node's own modules are taken from the process, where no bundler sees them. */
const builtIn = process.getBuiltinModule;
const vm = builtIn('node:vm');
/** A snapshot, so that a test which stubs a function of `fs` does not stub it for the library. */
const fs: typeof import('node:fs') = Object.create(builtIn('node:fs'));
for (const name in fs) if (name.endsWith('Sync')) Reflect.set(fs, name, Reflect.get(fs, name));

export class Library {
  /** The folder of the installed package's files. Undefined in a bundle. */
  folder: string | undefined;
  /** In a child: the code caches that the parent has sent, by part. */
  caches: Map<string, Buffer> = new Map();
  /** An `import()` for each package that a part imports late. A script from a code cache cannot have its own. */
  readonly importers: Record<string, () => Promise<unknown>> = {};
  /** The compiled script of each part that has one, from which V8 can make a code cache. */
  readonly scripts: Map<string, Script> = new Map();
  /** The file of parts as it was when the library loaded, since an upgrade may replace it while this process runs. */
  readonly #bytes: Buffer | undefined;
  readonly #parts = new Map<string, Modules>();
  readonly #deferred = new Map<string, object>();
  /** Jest runs a test in a realm of its own, and the values that the test receives must belong to that realm. */
  readonly #isInMainRealm = Object.getPrototypeOf(vm) === Object.prototype;

  /** `folder` is where the files may be. A child keeps only the text that a child can need. */
  constructor(folder: string | undefined, isChild = false) {
    try {
      if (folder) this.#bytes = readStamped(`${folder}/${PARTS_FILE}`, isChild ? CONTENTS.childEnd : CONTENTS.end);
    } catch {
      // This code is in a bundle, which holds the parts too.
    }
    this.folder = this.#bytes && folder;
  }

  /** Whether the files in the package's folder are still those of this build. */
  get isInstalled(): boolean {
    const isOurs = (name: string) => readStamped(`${this.folder}/${name}`, CONTENTS.stamp.length) !== undefined;
    try {
      return this.folder !== undefined && isOurs(PARTS_FILE) && isOurs(BOOT_FILE);
    } catch (error) {
      // With no descriptor left, a start is about to fail for that reason, and another answer would only hide it.
      return /^E[MN]FILE$/.test((error as NodeJS.ErrnoException).code ?? '');
    }
  }

  /** The names of the parts that a child can need. */
  get childParts(): string[] {
    return Object.entries(CONTENTS.places).flatMap(([name, [start]]) => (start < CONTENTS.childEnd ? name : []));
  }

  textOf(name: string): string {
    if (!this.#bytes) return require('./forkline-parts.cjs')[name];
    const [start, end] = CONTENTS.places[name] ?? [];
    // In the file each text is a template literal, in which these three characters have a backslash before them.
    return this.#bytes.toString('latin1', start, end).replace(/\\([\\`$])/g, '$1');
  }

  scriptOf(name: string): Script {
    if (!this.scripts.has(name)) {
      const place = { filename: this.#filename, lineOffset: CONTENTS.places[name]?.[2] };
      this.scripts.set(name, new vm.Script(this.textOf(name), { ...place, cachedData: this.caches.get(name) }));
      this.caches.delete(name);
    }
    return this.scripts.get(name) as Script;
  }

  /** The exports of a source file, which is named as `part:path`, or of one of Node's modules. */
  load(id: string): object {
    const [name, path] = id.split(':') as [string, string];
    if (name === 'node') return path === 'fs' ? fs : (builtIn(id) as object);
    if (!this.#parts.has(name)) this.#parts.set(name, this.#compile(name)(this.#use, GLOBALS));
    return this.#parts.get(name)?.[path] as object;
  }

  /** An import between parts is deferred: what it names is loaded when one of its exports is first read. */
  readonly #use = (id: string): unknown => {
    if (id === 'library') return { library: this };
    if (this.#parts.has(id.slice(0, id.indexOf(':')))) return this.load(id);
    const get = (_: object, key: string | symbol) => Object.setPrototypeOf(this.#deferred.get(id), this.load(id))[key];
    if (!this.#deferred.has(id)) this.#deferred.set(id, Object.create(new Proxy({}, { get })));
    return this.#deferred.get(id);
  };

  #compile(name: string): Part {
    if (this.#isInMainRealm) return this.scriptOf(name).runInThisContext();
    return new Function(`return ${this.textOf(name)}\n//# sourceURL=${this.#filename}`)();
  }

  get #filename(): string {
    return `${this.folder ?? ''}${builtIn('node:path').sep}${PARTS_FILE}`;
  }
}

/** The first `size` bytes of a file. Undefined if the file is of another build. */
function readStamped(path: string, size: number): Buffer | undefined {
  const { stamp } = CONTENTS;
  const file = fs.openSync(path, 'r');
  try {
    const bytes = Buffer.allocUnsafeSlow(size);
    const isWhole = fs.readSync(file, bytes, 0, size, 0) === size;
    return isWhole && bytes.toString('latin1', 0, stamp.length) === stamp ? bytes : undefined;
  } finally {
    fs.closeSync(file);
  }
}
