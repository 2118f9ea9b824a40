// The work of bench/sharing.js, for forkline and piscina alike.
import { readFileSync } from 'node:fs';

export const echo = (value) => value;
export const first = (value) => value[0];

export function sum(numbers) {
  let total = 0;
  for (let index = 0; index < numbers.length; index++) total += numbers[index];
  return total;
}

/** A sepia filter over RGBA pixels, in place. */
export function sepia(pixels) {
  for (let at = 0; at < pixels.length; at += 4) {
    const light = (77 * pixels[at] + 150 * pixels[at + 1] + 29 * pixels[at + 2]) >> 8;
    pixels[at] = light + 40;
    pixels[at + 1] = light + 20;
    pixels[at + 2] = light - 20;
  }
}

/** Megabytes of this process. A page that several processes map is divided among them. */
export const proportionalMb = () => /^Pss:\s*(\d+)/m.exec(readFileSync('/proc/self/smaps_rollup', 'utf8'))[1] / 1024;
