// Without `validatorUrl: null`, Swagger UI may send the schema's address to a validator elsewhere.
SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#reference",
  deepLinking: true,
  validatorUrl: null,
});
