export const ROLES = Object.freeze({ admin: { level: 9, may: () => true }, guest: { level: 0 } });
export const settings = { limits: { size: 1 } };
export const isAdmin = (user) => user.role === ROLES.admin;

export class Unit {
  static METRE = new Unit('m');
  constructor(symbol) {
    this.symbol = symbol;
  }
}
