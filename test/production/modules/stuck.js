import { execFileSync } from 'node:child_process';

export function validate(text) {
  return /^(a+)+$/.test(text);
}

export function spin() {
  for (;;);
}

export const inNativeCode = () => execFileSync('sleep', ['60']);
export const waitForEver = () => new Promise(() => {});
export const pid = () => process.pid;
export default validate;
