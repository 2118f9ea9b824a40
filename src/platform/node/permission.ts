// Node's permission model, whose flags differ from version to version.
import { realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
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
/** The flag that turns the model on. */
export const PERMISSION_FLAG: RegExp = /^--(experimental-)?permission$/;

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

/**
 * A path covers all that is under it, also if it is a link or does not exist yet. A path that another covers is left
 * out, since Node's table of paths goes wrong on such a pair.
 */
function patternsFor(paths: string[]): string[] {
  const all = [...new Set(paths.flatMap((path) => [path, realPathOf(path)]))];
  const isCovered = (path: string) => all.some((other) => other !== path && path.startsWith(join(other, '/')));
  return all.filter((path) => !isCovered(path)).map((path) => (path.includes('*') ? path : join(path, '*')));
}

function realPathOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path === dirname(path) ? path : join(realPathOf(dirname(path)), basename(path));
  }
}
