// Which runtime this code is in.

export const IS_BUN: boolean = Boolean(process.versions.bun);
export const IS_DENO: boolean = Boolean(process.versions.deno);
export const NODE_MAJOR: number = Number.parseInt(process.versions.node, 10);
export const V8_MAJOR: number = Number.parseInt(process.versions.v8, 10);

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
