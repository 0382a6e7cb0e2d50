version: 1

filters:
  SoftDelete:
    type: soft-delete
  Tenant:
    type: tenant
    fill: true
    host: read

tables:
  tenants: { columns: { Tenant: id } }
  comments: { follows: posts }
