import assert from 'node:assert/strict';
import { join } from 'node:path';
import { defer } from '../support/defer.js';
import { ROOT, startNode } from '../support/processes.js';

export const SUBJECT = 'test/cli/subject.js';

export function start(t, args, { env, ...options } = {}) {
  return startNode(t, [join(ROOT, 'dist/cli.js'), ...args], { env: { FORKLINE_SECRET: '', ...env }, ...options });
}

export function forkline(t, args, { input, ...options } = {}) {
  const { child, ended } = start(t, args, options);
  child.stdin.end(input);
  return ended;
}

export async function outputOf(t, args, options) {
  const { code, stdout, stderr } = await forkline(t, args, options);
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
  return stdout;
}

/** Asserts the exit code and one line on standard error. Resolves to the standard output. */
export async function fails(t, args, expected, pattern, options) {
  const { code, stdout, stderr } = await forkline(t, args, options);
  assert.match(stderr, /^forkline: .+\n$/);
  assert.match(stderr, pattern);
  assert.equal(code, expected, stderr);
  return stdout;
}

/** Serves the subject. If the test leaves the server running, it is stopped cleanly. */
export async function served(t, flags = [], options = {}) {
  const server = start(t, ['serve', SUBJECT, ...flags], options);
  defer(t, () => {
    server.child.kill();
    return server.ended;
  });
  return { ...server, uri: await server.line() };
}
