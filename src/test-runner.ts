/** The test runner whose own loader has run this code, if there is one. */
export function testRunner(): 'Jest' | 'Vitest' | undefined {
  if (Symbol.for('jest-native-promise') in globalThis) return 'Jest';
  return '__vitest_worker__' in globalThis ? 'Vitest' : undefined;
}
