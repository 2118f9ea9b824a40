// A module with state of its own, which shows whether a child has loaded it or been sent its text.
export let count = 0;

export function bump() {
  return ++count;
}

export class Tally {
  next() {
    return bump();
  }
}

export function makeScaler(factor) {
  return async (number) => [number * factor, (await import('../wait.js')).until.name];
}
