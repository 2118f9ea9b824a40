// Guesses from a function's text which data it reads and how it uses that data. The guesses only select what is
// compared, so a wrong guess can at worst add or lose a warning.

const CHAIN = /(?<![\w$#]|[^.]\.)([A-Za-z_$][\w$]*)((?:\s*\??\.#?[A-Za-z_$][\w$]*)*)/g;
const SPELT_KEY = /[.'"]([A-Za-z_$][\w$]{2,})(\s*(?:\?\?|\|\|)?=(?![=>]))?/g;
/** Strings and comments, whose words are not identifiers. */
const PROSE = /'(?:[^'\\\n]|\\.){0,200}'|"(?:[^"\\\n]|\\.){0,200}"|(?<=^|\s)\/(?:\/.*|\*[\s\S]*?\*\/)/g;
const KEY = /#?[\w$]+/g;

/** A name in the text, with the members that follow it, as in `config.db.port`. */
export interface Mention {
  name: string;
  keys: string[];
  /** The function uses the value, rather than only overwriting it. */
  isRead: boolean;
  /** It is assigned to, or one of its members under a computed key is. */
  isAssigned: boolean;
  /** As in `count++`. */
  isCounted: boolean;
  /** The function tests whether it is empty, and fills it. */
  isLazy: boolean;
  /** The function looks a result up in it, and stores one that was not there. */
  isMemo: boolean;
  /** The `b` of `a.call(b)` and `a.apply(b)`. */
  receiver: string | undefined;
}

/**
 * The keys that code reads by name. A package names its settings in its code, while the keys of a cache come from data.
 */
export class SpeltKeys {
  readonly #isOnlyRead = new Map<string, boolean>();

  addText(text: string): void {
    for (const [, key = '', assigns] of text.matchAll(SPELT_KEY))
      this.#isOnlyRead.set(key, !assigns && this.#isOnlyRead.get(key) !== false);
  }

  has(key: string): boolean {
    return this.#isOnlyRead.get(key) === true;
  }
}

export function mentionsIn(code: string, isKnown: (name: string) => boolean): Mention[] {
  const text = code.replace(PROSE, (prose) => (prose.includes('${') ? prose : "''"));
  const found = new Map<string, { name: string; keys: string[]; around: [before: string, after: string][] }>();
  for (const { 0: whole, 1: name = '', 2: rest = '', index } of text.matchAll(CHAIN)) {
    if (!isKnown(name)) continue;
    const keys = rest.match(KEY) ?? [];
    const chain = [name, ...keys].join('.');
    if (!found.has(chain)) found.set(chain, { name, keys, around: [] });
    const end = index + whole.length;
    found.get(chain)?.around.push([text.slice(Math.max(0, index - 8), index), text.slice(end, end + 80)]);
  }
  const keepsCount = /\+\+|\+\s*1\b|\+=|\.push\(|\bthrow\b/;
  return [...found].map(([chain, { name, keys, around }]) => {
    const some = (before: RegExp | undefined, after: RegExp) =>
      around.some(([left, right]) => before?.test(left) || after.test(right));
    const isSet = some(undefined, /^\s*=(?![=>])/);
    const isKeyed = chain !== 'this' && some(undefined, /^\[[^;]*?\]\s*(\?\?|\|\|)?=(?![=>])/);
    const holder = chain.replace(/\.(get|set|has)$/, '');
    const isLookedUp = isKeyed
      ? some(/\bin\s+$|[!(]\s*$/, /^\[[^;=]*?\]\s*(\?\?|\|\||!=|[,;)])/)
      : found.has(`${holder}.get`) && found.has(`${holder}.set`);
    const isMemo = isLookedUp && !around.some(([, right]) => keepsCount.test(right)) && !/\.push\(/.test(text);
    return {
      name,
      keys: isMemo && holder !== chain ? keys.slice(0, -1) : keys,
      isRead: around.some(([, right]) => !/^\s*=(?![=>])/.test(right)),
      isAssigned: isSet || isKeyed,
      isCounted: some(/(\+\+|--)\s*$/, /^\s*(\+\+|--|[-+*]=|=\s*[\w$.#]+\s*[-+*])/),
      isLazy:
        some(undefined, /^\s*(\?\?|\|\|)=/) ||
        (isSet && some(/!\s*$|\bif\s*\(\s*$|[!=]=\s*$/, /^\s*(\?|\|\||[!=]==?\s*(null|undefined|void))/)),
      isMemo,
      receiver: /\.(call|apply)$/.test(chain) ? /^\(\s*([\w$]+)/.exec(around[0]?.[1] ?? '')?.[1] : undefined,
    };
  });
}
