// How a function uses the variables around it.
import type { AnyNode, Identifier } from 'acorn';
import { type Code, expressionOf } from '../types.js';
import { keyOf, type Parents, parentsIn, parse, scopesIn } from './syntax.js';

const MAX_TEXTS = 256;
/** `expressionOf` puts this many characters before the text. */
const LEAD = 2;

/** What the code does with a variable, or with the member of it that these keys lead to. */
export interface Access {
  keys: string[];
  /** `pass` gives it to a function as an argument. */
  action: 'read' | 'call' | 'pass' | 'assign';
}

/** One mention of a variable. */
export interface Use {
  name: string;
  start: number;
  end: number;
  /** `fill` assigns only while the variable is empty, as `cached ??= load()` does. */
  write: 'fill' | 'other' | undefined;
  /** The code does something with the variable's value. */
  isRead: boolean;
  /** As in `{ name }`. */
  isShorthand: boolean;
  accesses: Access[];
}

const known = new Map<string, Use[]>();

/**
 * Whether a variable is only called or has its members accessed. If so it is never assigned to, and no parser is
 * needed.
 */
export function isOnlyRead(name: string, text: string): boolean {
  const word = `(?<![\\w$])${name.replaceAll('$', '\\$')}(?![\\w$])`;
  return !new RegExp(`${word}(?![.([]|\\?\\.)|\\beval\\b|\\\\u`).test(text);
}

/** In the order of the text. */
export function usesIn(code: Code): Use[] {
  const text = expressionOf(code);
  let uses = known.get(text);
  if (uses) return uses;
  const tree = parse(text);
  const parents = parentsIn(tree);
  const byStart = new Map<number, Use>();
  for (const reference of scopesIn(tree).globalScope?.through ?? []) {
    const identifier = reference.identifier as unknown as Identifier;
    const parent = parents.get(identifier) as AnyNode;
    const around = parent.type === 'AssignmentPattern' ? parents.get(parent) : parent;
    const isWrite = reference.isWrite();
    byStart.set(identifier.start, {
      name: identifier.name,
      start: identifier.start - LEAD,
      end: identifier.end - LEAD,
      write: isWrite ? (isFill(identifier, parents) ? 'fill' : 'other') : undefined,
      isRead: !isWrite || parents.get(parent)?.type !== 'ExpressionStatement',
      isShorthand: around?.type === 'Property' && around.shorthand && around.start === identifier.start,
      accesses: accessesOf(identifier, [], parents),
    });
  }
  uses = [...byStart.values()].sort((a, b) => a.start - b.start);
  if (known.size === MAX_TEXTS) known.clear();
  known.set(text, uses);
  return uses;
}

function accessesOf(node: AnyNode, keys: string[], parents: Parents): Access[] {
  const parent = parents.get(node);
  if (isTarget(node, parents)) return [{ keys, action: 'assign' }];
  if (parent?.type === 'ChainExpression') return accessesOf(parent, keys, parents);
  if (parent?.type === 'MemberExpression' && parent.object === node) {
    const key = keyOf(parent.property, parent.computed);
    if (key !== undefined) return accessesOf(parent, [...keys, key], parents);
  }
  if (parent?.type === 'VariableDeclarator' && parent.init === node) return takenBy(parent.id, keys);
  if (parent?.type === 'CallExpression') return [{ keys, action: parent.callee === node ? 'call' : 'pass' }];
  return [{ keys, action: parent?.type === 'TaggedTemplateExpression' ? 'call' : 'read' }];
}

/** The members that a declaration takes out of a value. */
function takenBy(pattern: AnyNode, keys: string[]): Access[] {
  if (pattern.type === 'AssignmentPattern') return takenBy(pattern.left, keys);
  if (pattern.type !== 'ObjectPattern') return [{ keys, action: 'read' }];
  return pattern.properties.flatMap((property) => {
    const key = property.type === 'Property' ? keyOf(property.key, property.computed) : undefined;
    return property.type === 'Property' && key !== undefined
      ? takenBy(property.value, [...keys, key])
      : { keys, action: 'read' };
  });
}

function isTarget(node: AnyNode, parents: Parents): boolean {
  const parent = parents.get(node);
  switch (parent?.type) {
    case 'AssignmentExpression':
    case 'AssignmentPattern':
    case 'ForInStatement':
    case 'ForOfStatement':
      return parent.left === node;
    case 'Property':
      return parent.value === node && parents.get(parent)?.type === 'ObjectPattern';
    case 'UnaryExpression':
      return parent.operator === 'delete';
    default:
      return parent?.type === 'UpdateExpression' || parent?.type === 'ArrayPattern' || parent?.type === 'RestElement';
  }
}

/**
 * Whether an assignment runs only while its variable is empty: through `??=`, `||=`, a condition or an early return.
 */
function isFill(identifier: Identifier, parents: Parents): boolean {
  const assignment = parents.get(identifier);
  if (assignment?.type !== 'AssignmentExpression') return false;
  if (assignment.operator !== '=') return assignment.operator === '??=' || assignment.operator === '||=';
  /** Whether a test has this outcome only for an empty variable. */
  const provesEmpty = (test: AnyNode, outcome: boolean): boolean => {
    const given = (value: unknown) => outcomeOf(test, identifier.name, value);
    const isTaken = (result: Outcome) => result === undefined || Boolean(result.value) === outcome;
    return !isTaken(given({})) && (isTaken(given(undefined)) || isTaken(given(null)));
  };
  const isReturn = (node: AnyNode | undefined): boolean =>
    node?.type === 'ReturnStatement' || (node?.type === 'BlockStatement' && isReturn(node.body.at(-1)));
  for (let node: AnyNode = assignment, parent = parents.get(node); parent; node = parent, parent = parents.get(node)) {
    if (
      parent.type === 'LogicalExpression' &&
      parent.right === node &&
      provesEmpty(parent.left, parent.operator === '&&')
    )
      return true;
    if (parent.type === 'IfStatement' || parent.type === 'ConditionalExpression') {
      if (node !== parent.test && provesEmpty(parent.test, node === parent.consequent)) return true;
    } else if (parent.type === 'BlockStatement') {
      const before = parent.body.slice(0, parent.body.indexOf(node as never));
      if (
        before.some((each) => each.type === 'IfStatement' && isReturn(each.consequent) && provesEmpty(each.test, false))
      )
        return true;
    } else if (parent.type.includes('Function')) return false;
  }
  return false;
}

type Outcome = { value: unknown } | undefined;

/** What a test gives if a variable has this value. Undefined where that depends on anything else. */
function outcomeOf(test: AnyNode, name: string, value: unknown): Outcome {
  const of = (node: AnyNode) => outcomeOf(node, name, value);
  switch (test.type) {
    case 'Identifier':
      return test.name === name ? { value } : test.name === 'undefined' ? { value: undefined } : undefined;
    case 'Literal':
      return { value: test.value };
    case 'UnaryExpression': {
      const inner = of(test.argument);
      const results: Record<string, unknown> = { '!': !inner?.value, typeof: typeof inner?.value, void: undefined };
      return inner && test.operator in results ? { value: results[test.operator] } : undefined;
    }
    case 'LogicalExpression': {
      const left = of(test.left);
      return left && (Boolean(left.value) === (test.operator === '&&') ? of(test.right) : left);
    }
    case 'BinaryExpression': {
      const [left, right] = [of(test.left), of(test.right)];
      if (!left || !right || !/^[!=]==?$/.test(test.operator)) return undefined;
      const isEqual =
        left.value === right.value || (test.operator.length === 2 && (left.value ?? null) === (right.value ?? null));
      return { value: isEqual === test.operator.startsWith('=') };
    }
    default:
      return undefined;
  }
}
