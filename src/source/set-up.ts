// The child loads modules afresh, so what a file has done to set one up has not happened there. This finds such
// statements. The file may be TypeScript, so patterns do that.
import { isBuiltin } from 'node:module';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { warnOnce } from '../warnings.js';
import { SourceFile } from './declarations.js';
import { type ExportsIndex, isInPackage } from './exports-index.js';
import { stemOf } from './imports.js';
import type { CodePart, ModulePart, Part } from './types.js';

/** The calls that change a module by custom. Most others, such as `logger.info()`, leave it as it is. */
const VERB =
  '(?:add|config|configure|define|disable|enable|extend|init|initialize|install|load|locale|mixin|plugin|push|register|set|setup|update|use)(?:[A-Z][\\w$]*)?';
const PATH = '(?:\\.[\\w$]+|\\[[^\\]\\n]*\\])';
const CHANGES = [
  `(?<name>[\\w$]+)${PATH}*?(?<mark>${PATH})\\s*(?:\\?\\?|\\|\\||\\+)?=(?![=>])`,
  `(?<name>[\\w$]+)${PATH}*?(?<mark>\\.${VERB})\\s*[(<]`,
  `(?<name>(?<mark>${VERB}))\\(`,
  `\\(0, (?<name>[\\w$]+)(?<mark>\\.${VERB})\\)\\(`,
  `Object(?<mark>\\.assign)\\((?<name>[\\w$]+)`,
].map((pattern) => new RegExp(`^(?:await )?${pattern}`));
const BARE_IMPORT = /^(?:import\s*|require\()(['"])(.+?)\1\)?$/;
const COMPILED_DECORATORS = /_(?:_|ts_)decorate(?:Class)?\(\[([^;]*?)\],\s*([\w$]+)/g;

/** Warns of the set-up that the child will lack. Returns the parts that it can load instead, such as a locale. */
export function followSetUp(parts: readonly Part[], indexOf: () => ExportsIndex): ModulePart[] {
  const code = parts.filter((part) => part.kind === 'code');
  const files = new Set(code.map(({ file }) => file).filter((file) => !isInPackage(file)));
  for (const part of code) if (part.base !== undefined && files.has(part.file)) warnOfDecorators(part);

  const used = new Map<string, ModulePart>();
  for (const part of parts) {
    if (part.kind !== 'module' || part.loader === 'global' || isBuiltin(part.specifier)) continue;
    used.set(homeOf(part.specifier, part.file), part);
  }
  if (used.size === 0) return [];
  const index = indexOf();
  const loaded = [...index.loadedByChild()].flatMap(({ file }) => file ?? []);
  const homes = new Set([...used.keys(), ...loaded.map((file) => homeOf(file, file))]);
  const added: ModulePart[] = [];
  // The loop also meets the files that it adds.
  for (const file of files) {
    const source = SourceFile.at(file);
    for (const { text, line } of source.statements) {
      const bare = BARE_IMPORT.exec(text)?.[2];
      if (bare !== undefined && !code.some((part) => part.text.includes(bare))) {
        const home = homeOf(bare, file);
        const { loader } = used.get(home) ?? {};
        if (loader && !home.startsWith('/')) added.push({ kind: 'module', loader, specifier: bare, file, path: [] });
        const own = home.startsWith('/') && index.modules.find((each) => each.file && stemOf(each.file) === home);
        if (own && !homes.has(home)) files.add(own.file as string);
      }
      const { name = '', mark = '' } = CHANGES.map((change) => change.exec(text)).find(Boolean)?.groups ?? {};
      const specifier = source.specifierOf(name);
      if (!specifier || !homes.has(homeOf(specifier, file))) continue;
      if (code.some((part) => repeats(part.text, name, mark))) continue;
      warnOnce(
        `The code sent to the child uses "${specifier}", which the child loads afresh, so it lacks the set-up at ` +
          `${file}:${line}: ${text.slice(0, 60)}. Do that inside the function too, or in a module that the function imports.`,
      );
      homes.delete(homeOf(specifier, file));
    }
  }
  return added;
}

/** Whether code makes the same change itself. A compiler may have put the name inside that of its module. */
function repeats(code: string, name: string, mark: string): boolean {
  const [root, end] = [name, mark].map((text) => text.replace(/[^\w]/g, '\\$&'));
  if (name === mark || mark === '.assign') return new RegExp(`${end}\\W*\\(`).test(code);
  return new RegExp(`(?:${root}|\\.default)${PATH}*${end}\\)?\\s*(?:\\(|(?:\\?\\?|\\|\\||\\+)?=(?!=))`).test(code);
}

/** Decorators of the older kind run after the class, and are no part of its text. */
function warnOfDecorators({ name, text, file }: CodePart): void {
  if (!name || text.includes('__esDecorate(')) return;
  const source = SourceFile.at(file);
  const calls = [...source.text.matchAll(COMPILED_DECORATORS)].filter(([, , target]) => target === name);
  const written = /\.[cm]?tsx?$/.test(file) ? source.classNamed(name) : '';
  const names = [
    ...calls.flatMap(([, list]) => list?.match(/[\w$]+/g) ?? []),
    ...(written.match(/(?<=(?:^|[\s({])@)[\w$]+/g) ?? []),
  ];
  const specifier = names.map((each) => source.specifierOf(each)).find((each) => each && each !== 'tslib');
  if (!specifier) return;
  warnOnce(
    `The class ${name} in ${file} has decorators from "${specifier}". They do not run in the child, which lacks ` +
      'whatever they have registered. Export the class from another module, which the child then loads for itself.',
  );
}

/** What a specifier belongs to: the name of a package, or the path of one of the user's files without its ending. */
function homeOf(specifier: string, importer: string): string {
  const path = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier;
  const inPackage = /^[./]/.test(path) ? /.*\/node_modules\/(.*)/.exec(path)?.[1] : path;
  return inPackage?.match(/^(@[^/]+\/)?[^/]+/)?.[0] ?? stemOf(resolve(dirname(importer), path));
}
