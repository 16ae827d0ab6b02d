export function auditRoutes(): void {}
