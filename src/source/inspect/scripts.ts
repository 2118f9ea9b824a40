// The script that defines a function: its file, and its text as V8 has it, after any compiler.
import { fileNamed } from '../../platform/folders.js';
import { type Closure, scriptsByDebugger, scriptsOnStack, scriptsThatRan } from '../../platform/node/inspector.js';
import { nodeSources } from '../../platform/node/module-loader.js';
import { originOf } from '../../platform/node/v8-flags.js';

const MAX_SCRIPTS = 256;
const MAX_URLS = 100_000;
const LINE_END = /\r\n|[\n\r\u2028\u2029]/;

/** Caches keyed by script id. V8 never reuses an id, so the entries cannot go stale. */
const urls = new Map<string, string>();
const scripts = new Map<string, Script>();

function learn(found: { scriptId: string; url: string }[]): void {
  if (urls.size > MAX_URLS) urls.clear();
  for (const { scriptId, url } of found) urls.set(scriptId, url);
}

/** The ids of the scripts that are running now. */
export function runningScripts(): Set<string> {
  const running = scriptsOnStack();
  learn(running);
  return new Set(running.map(({ scriptId }) => scriptId));
}

export class Script {
  #isNodes: boolean | undefined;

  private constructor(
    readonly id: string,
    readonly text: string,
  ) {}

  /** Undefined for a native or a bound function, and where there is no inspector. */
  static of(original: object, closureOf: () => Closure | undefined): Script | undefined {
    const [number, text] = originOf(original) ?? [];
    const id = number === undefined ? closureOf()?.script : String(number);
    if (id === undefined) return undefined;
    if (!scripts.has(id)) {
      if (scripts.size === MAX_SCRIPTS) scripts.clear();
      scripts.set(id, new Script(id, text ?? askDebugger(id)));
    }
    return scripts.get(id);
  }

  get isNodes(): boolean {
    this.#isNodes ??= urls.get(this.id)?.startsWith('node:') ?? nodeSources()?.includes(this.text);
    return (this.#isNodes ??= this.url.startsWith('node:'));
  }

  /**
   * Empty for code from `eval` or `new Function`. The ways to find the URL are tried from cheapest to most expensive.
   */
  get url(): string {
    const { id, text } = this;
    if (text.startsWith('(function anonymous(')) return '';
    if (!urls.has(id)) runningScripts();
    if (!urls.has(id)) learn(scriptsThatRan());
    if (!urls.has(id)) askDebugger(id);
    return urls.get(id) ?? '';
  }

  /** Its file, if that has been found before. */
  get knownFile(): string | undefined {
    return fileNamed(urls.get(this.id));
  }

  get file(): string | undefined {
    return fileNamed(this.url);
  }

  /** Where the text of one of its functions starts. V8 gives the place of the parameters, which come later. */
  startOf(original: object, source: string, { line, column }: Closure): [line: number, column: number] {
    const { text } = this;
    const offset = originOf(original)?.[2] ?? offsetOf(text, line, column);
    const start = text.lastIndexOf(source, offset);
    if (start < 0 || start + source.length < offset) return [line, column];
    const lines = text.slice(start, offset).split(LINE_END).length - 1;
    if (lines === 0) return [line, column - (offset - start)];
    return [line - lines, start - (text.lastIndexOf('\n', start) + 1)];
  }
}

function askDebugger(id: string): string {
  const { scripts: found = [], text = '' } = scriptsByDebugger(id) ?? {};
  learn([{ scriptId: id, url: '' }, ...found]);
  return text;
}

function offsetOf(text: string, line: number, column: number): number {
  return text.split('\n', line).reduce((offset, each) => offset + each.length + 1, column);
}
