export const stemOf = (path) => path.replace(/^.*\/|\.\w+$/g, '');
