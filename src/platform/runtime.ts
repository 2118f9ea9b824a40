// Which system and runtime this code is in.
import { PIPE_THREAD } from './inherited.js';

export const IS_WINDOWS: boolean = process.platform === 'win32';
/** Whether a thread owns the pipes between a parent and its child. */
export const HAS_PIPE_THREAD: boolean = IS_WINDOWS || process.env[PIPE_THREAD] === '1';
export const IS_BUN: boolean = Boolean(process.versions.bun);
export const IS_DENO: boolean = Boolean(process.versions.deno);
export const NODE_MAJOR: number = Number.parseInt(process.versions.node, 10);
export const V8_MAJOR: number = Number.parseInt(process.versions.v8, 10);
/** A child reaches the cache through a symbolic link, which takes a privilege on Windows. */
export const CAN_SHARE_COMPILE_CACHE: boolean = NODE_MAJOR >= 22 && !IS_BUN && !IS_DENO && !IS_WINDOWS;

/** The flags that this process was started with, as they were when the library loaded. */
export const NODE_FLAGS: string[] = [...(process.env.NODE_OPTIONS ?? '').split(' '), ...process.execArgv];
/** The value of `--max-old-space-size`, or 0. */
export const HEAP_FLAG_MB: number = Number(
  NODE_FLAGS.findLast((flag) => /^--max[-_]old[-_]space[-_]size=\d+$/.test(flag))?.split('=')[1] ?? 0,
);

/** Whether this process is an application that has been packed into one file with its runtime. */
export function isSingleExecutable(): boolean {
  if (IS_BUN) return String(Reflect.get(globalThis, 'Bun').main).startsWith('/$bunfs/');
  return 'pkg' in process || process.getBuiltinModule('node:sea')?.isSea() === true;
}

/** The test runner whose own loader has run this code, if there is one. */
export function testRunner(): 'Jest' | 'Vitest' | undefined {
  if (Symbol.for('jest-native-promise') in globalThis) return 'Jest';
  return '__vitest_worker__' in globalThis ? 'Vitest' : undefined;
}
