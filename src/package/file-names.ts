/** The file that holds the text of every part of the library. */
export const PARTS_FILE = 'forkline-parts.cjs';
/** The small file that Node runs as a child's entry. */
export const BOOT_FILE = 'forkline-child.cjs';
export const THREAD_FILE = 'forkline-thread.js';
