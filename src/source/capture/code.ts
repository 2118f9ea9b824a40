// Writes one function or class as text, with its variables and its members.

import { pathToFileURL } from 'node:url';
import { closureOf } from '../../platform/node/inspector.js';
import { markOf } from '../inspect/probes.js';
import type { Script } from '../inspect/scripts.js';
import { loaderOf } from '../tools/bundlers.js';
import { BASE, type CodePart, IMPORT } from '../types.js';
import type { Capturer } from './capturer.js';
import { freeNamesOf } from './free-names.js';
import { capturesThis, codeOf, hasBase, isClassText, sourceOf, withStaticBlock } from './function-text.js';
import { addedMethods, inheritsByHand, initialState, isOwnData, runsCode, staticsOf } from './members.js';
import { idOf } from './parts.js';
import type { Trail } from './trail.js';
import { captureVariables } from './variables.js';

const PRIVATE = '__forklinePrivate';

export interface Definition {
  /** Undefined where there is no inspector. */
  script: Script | undefined;
  /** The file that the function's `import()` and `require` resolve from. */
  file: string;
  /** The function's real file is unknown, and `file` is only a fallback. */
  isFileless: boolean;
}

/** Returns the index of the function's part. For an arrow function, `self` is the copy that serves as its `this`. */
export function writeCode(
  original: object,
  { script, file, isFileless }: Definition,
  trail: Trail,
  self: object | undefined,
  capturer: Capturer,
): number {
  const { list, copy, graph } = capturer;
  const source = sourceOf(original);
  const code = codeOf(original, source, trail);
  if (!self && capturesThis(source)) {
    const [member] = /\bthis(\.[\w$]+)?/.exec(source) ?? [];
    throw trail.refuse(
      `is an arrow function that uses "${member}", and its "this" cannot travel`,
      'Put what it needs in a variable first, or pass it in "args".',
    );
  }
  const closure = script && closureOf(original);
  const home = script?.file;
  const isModule = closure?.scopes.some((scope) => scope.isModule);
  const scriptName = home ? (isModule ? pathToFileURL(home).href : home) : script ? script.url : file;
  const name: unknown = Object.getOwnPropertyDescriptor(original, 'name')?.value;
  const part: CodePart = {
    kind: 'code',
    ...code,
    name: typeof name === 'string' ? name : '',
    mark: markOf(original),
    file,
    at: [scriptName, ...((closure && script.startOf(original, source, closure)) ?? ([0, 0] as const))],
    variables: [],
  };
  const index = list.add(original, part);
  const isInPackage = graph.isInPackage(home);
  list.code.push({ original, part, script, isInPackage });
  if (home && !isInPackage) graph.importers.add(home);
  const isDerived = hasBase(original, source);
  if (isClassText(source))
    part.base = isDerived
      ? (capturer.partFor(Object.getPrototypeOf(original), trail.to("'s base class")) as number)
      : null;

  const variables: Record<string, unknown> = Object.create(null);
  const loader = loaderOf(source);
  capturer.bundler ??= loader?.bundler;
  if (closure)
    captureVariables({ original, part, closure, script, file: home, isInPackage, loader, trail }, variables, capturer);
  else part.unsent = true;
  if (isFileless) requireNoFile(part, variables, trail);
  writeMembers(original, index, part, variables, trail, capturer);
  part.variables = [...Object.keys(variables).filter((each) => each !== 'arguments'), ...(isDerived ? [BASE] : [])];
  if (self) variables.this = self;
  if (Object.keys(variables).length > 0) copy.data.scopes.push([index, variables]);

  if (part.base !== undefined || Reflect.get(original, 'prototype') instanceof Error) part.id = idOf(original);
  if (part.base === undefined) return index;
  // A bundler's loader has to remember what it has run.
  if (!capturer.bundler && part.variables.length > 0 && runsCode(source)) part.runsCode = true;
  list.classes.push(index);
  return index;
}

/** Refuses code that depends on its own file. A relative specifier that is computed is refused only at run time. */
function requireNoFile(part: CodePart, variables: object, trail: Trail): void {
  const uses = (name: string) => freeNamesOf(part).includes(name) && !(name in variables);
  const loadsNeighbour = (uses(IMPORT) || uses('require')) && /['"`]\.\.?\//.test(part.text);
  part.isFileless = true;
  if (!loadsNeighbour && !uses('__filename') && !uses('__dirname')) return;
  throw trail.refuse(
    'depends on the file that it is in, and has none: eval, new Function or node:vm has made it',
    'Name the file that its paths start from with the option "from".',
  );
}

function writeMembers(
  original: object,
  index: number,
  part: CodePart,
  variables: object,
  trail: Trail,
  capturer: Capturer,
): void {
  const { copy, list } = capturer;
  const source = sourceOf(original);
  const [own, ofPrototype] = [{}, {}];
  const statements: string[] = [];
  let hasMembers = false;
  for (const [key, member] of staticsOf(original, source)) {
    const isPrivate = typeof key === 'string' && key.startsWith('#') && !Object.hasOwn(original, key);
    const [holder, name] = isPrivate ? [variables, PRIVATE + statements.length] : [own, key];
    const put = () => copy.putMember(holder, name, member, trail.to(`.${String(key)}`));
    // An instance from a package, such as a schema or a logger, is better rebuilt by the static initializer than
    // copied.
    const isCopied =
      part.base === undefined ||
      isOwnData(member.value, (Class) => capturer.originOf(Class) === 'user') ||
      initialState(key, part) !== 'filled';
    const refusal = isCopied ? capturer.attempt(put) : undefined;
    if (isCopied && !refusal) {
      if (isPrivate) statements.push(`this.${key} = ${String(name)};`);
      else hasMembers = true;
      continue;
    }
    const state = initialState(key, part);
    if (!state) throw refusal;
    Reflect.deleteProperty(holder, name);
    if (state === 'empty')
      list.warnings.push(`The static field ${String(key)} starts empty in the child. ${refusal?.message}`);
    else
      list.roots.push({
        part: index,
        name: part.name,
        value: original,
        text: `${part.name}.${String(key)}`,
        file: part.file,
        isRewritten: true,
      });
  }
  // Only the class itself can set its private fields, so a static block that sets them is appended to it.
  if (statements.length > 0) part.text = withStaticBlock(part.text, statements.join(' '));

  for (const [key, member] of addedMethods(original, source)) {
    copy.putMember(ofPrototype, key, member, trail.to(`.prototype.${String(key)}`));
    hasMembers = true;
  }
  if (inheritsByHand(original, source)) {
    const { constructor: Base } = Object.getPrototypeOf(Reflect.get(original, 'prototype'));
    copy.data.gaps.push([ofPrototype, '', 'class', capturer.partFor(Base, trail.to("'s base class")) as number]);
    hasMembers = true;
  }
  if (hasMembers) copy.data.members.push([index, own, ofPrototype]);
}
