// Node's permission model, whose flags differ from version to version.
import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { isFolder } from '../folders.js';
import { IS_BUN, IS_DENO } from '../runtime.js';

/** What a confined process may do. The paths are absolute. */
export interface Grants {
  read: string[];
  write: string[];
  spawn: boolean;
  threads: boolean;
  inspector: boolean;
}

export const HAS_PERMISSIONS: boolean = !IS_BUN && !IS_DENO;

function isKnown(flag: string): boolean {
  return process.allowedNodeEnvironmentFlags.has(flag);
}

/** Before Node 24.12, a confined process has no inspector, and no flag gives it one. */
export function canGrantInspector(): boolean {
  return isKnown('--allow-inspector');
}

export function permissionFlags({ read, write, spawn, threads, inspector }: Grants): string[] {
  const isStable = isKnown('--permission');
  // Only some versions can deny the network. It is allowed on all, so that a program does the same on each.
  const others = [spawn && 'child-process', threads && 'worker', inspector && 'inspector', 'net'];
  const allowed = others.map((name) => `--allow-${name}`).filter(isKnown);
  // Node would warn of these flags in every child.
  const warnings = [
    'SecurityWarning',
    ...(isStable && !allowed.includes('--allow-net') ? [] : ['ExperimentalWarning']),
  ];
  return [
    isStable ? '--permission' : '--experimental-permission',
    ...patternsFor(read).map((pattern) => `--allow-fs-read=${pattern}`),
    ...patternsFor(write).map((pattern) => `--allow-fs-write=${pattern}`),
    ...allowed,
    ...warnings.map((type) => `--disable-warning=${type}`),
  ];
}

/** A path covers all that is under it, also if it is a link or does not exist yet. */
function patternsFor(paths: string[]): string[] {
  const all = [...new Set(paths.flatMap((path) => [path, realPathOf(path)]))];
  const kept = all.filter((path) => !all.some((other) => other !== path && path.startsWith(join(other, '/'))));
  return inSafeOrder([...new Set(kept.map((path) => (path.includes('*') || isFile(path) ? path : join(path, '*'))))]);
}

/**
 * Node keeps the patterns in a prefix tree that has faults. It can abort on a pattern that is the start of an earlier one,
 * so those go first. Before Node 26, it also grants each branching point that a later pattern passes through, so the
 * patterns that branch deepest go next.
 */
function inSafeOrder(patterns: string[]): string[] {
  const ranked = patterns.map((pattern) => {
    const depth = Math.max(0, ...patterns.map((other) => (other === pattern ? 0 : sharedLength(pattern, other))));
    return { pattern, rank: depth === pattern.length ? depth : 1e6 - depth };
  });
  return ranked.sort((a, b) => a.rank - b.rank).map(({ pattern }) => pattern);
}

function sharedLength(first: string, second: string): number {
  let length = 0;
  while (length < first.length && first[length] === second[length]) length++;
  return length;
}

function isFile(path: string): boolean {
  return existsSync(path) && !isFolder(path);
}

function realPathOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path === dirname(path) ? path : join(realPathOf(dirname(path)), basename(path));
  }
}
