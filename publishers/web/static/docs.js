// Without a null `validatorUrl`, Swagger UI would send this server's address to a site on the internet.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#routes", validatorUrl: null, deepLinking: true });
