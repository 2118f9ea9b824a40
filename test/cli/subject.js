import { setTimeout as sleep } from 'node:timers/promises';

export const add = (a, b) => a + b;
export const echo = (...args) => args;
export const nothing = () => {};
export const pid = () => process.pid;
export const answer = 42;
export const users = { find: (id) => ({ id }) };
export const evaluate = (code) => new Function(`return ${code}`)();
export function fail() {
  throw Object.assign(new RangeError('first\n  second'), { code: 'E_MINE' });
}
export async function* count(last = Infinity) {
  for (let n = 1; n <= last; n++) yield { n };
}
export async function* breakDown() {
  yield undefined;
  throw new Error('broke');
}
export async function hold(callback) {
  return callback(process.pid);
}

export class Account {
  balance = 0;
  // Keeps the process running, as a database's connection would.
  #timer = setInterval(() => {}, 1000);

  async deposit(amount) {
    const before = this.balance;
    await sleep(1);
    this.balance = before + amount;
    return this.balance;
  }

  [Symbol.dispose]() {
    console.log('disposed', this.#timer.hasRef());
  }
}
