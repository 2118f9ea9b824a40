// For the start of a child that loads an ES module, and so Node's module loader.
export const pid = () => process.pid;
